weir_add_test(guard_blocks "weir_seam_objects;heap_check" blocks_test.c)
set_tests_properties(guard_blocks PROPERTIES ENVIRONMENT
                     "WEIR_GUARD=1;WEIR_BACKGROUND=off;TSAN_OPTIONS=atexit_sleep_ms=0")

# A sanitizer has a handler of its own for faults. The checked build would find the errors first.
if(NOT TARGET weir OR WEIR_CHECKED)
  return()
endif()

weir_add_test(guard_signals weir signals_test.c)
target_include_directories(guard_signals PRIVATE ${PROJECT_SOURCE_DIR}/src)
add_test(NAME guard_signals_off COMMAND guard_signals)
set_tests_properties(guard_signals PROPERTIES ENVIRONMENT WEIR_GUARD=1)

if(CMAKE_CROSSCOMPILING)
  return()
endif()

add_compile_options(-fno-builtin -fno-optimize-sibling-calls)
foreach(name subject static embedded)
  add_executable(guard_${name} subject.c)
endforeach()
add_executable(guard_operators operators.cpp)
target_compile_options(guard_operators PRIVATE -fsized-deallocation)
target_link_libraries(guard_subject PRIVATE Threads::Threads)
target_link_libraries(guard_static PRIVATE weir_static)
target_link_libraries(guard_embedded PRIVATE weir_static)
target_link_options(guard_static PRIVATE -static)
weir_add_python_test(guard_reports test_reports.py)
