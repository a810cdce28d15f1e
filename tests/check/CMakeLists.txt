set(child ../faults/child.c)

# In every preset, so that the sanitizers see the checked build too. Only the interface differs.
file(GLOB interface CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/api/*.c
     ${PROJECT_SOURCE_DIR}/src/check/*.c ${PROJECT_SOURCE_DIR}/src/mode/*.c)
weir_add_objects(weir_tiny_checked_objects ${interface})
target_compile_definitions(weir_tiny_checked_objects PUBLIC WEIR_SEAM=1 WEIR_TINY=1 WEIR_CHECKED=1)
weir_add_test(checked_quarantine "weir_tiny_checked_objects;heap_check_tiny" quarantine_test.c
              ${child} "$<FILTER:$<TARGET_OBJECTS:weir_tiny_objects>,EXCLUDE,/(api|check|mode)/[^/]*$>")
add_dependencies(checked_quarantine weir_tiny_objects)

if(TARGET weir_checked)
  weir_add_test(checked_errors weir_checked errors_test.c ${child} ../faults/workload.c)
  weir_add_test(checked_operators weir_checked operators_test.cpp ${child})
  target_compile_options(checked_operators PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)
  # It names nothing of weir's but the operators, which the C++ runtime has too.
  target_link_options(checked_operators PRIVATE LINKER:--no-as-needed)
endif()
