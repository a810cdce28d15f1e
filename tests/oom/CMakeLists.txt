weir_add_test(oom_handler weir_seam_objects handler_test.c)
weir_add_test(oom_guard weir_seam_objects guard_test.c)
# The checked build holds freed blocks back.
if(NOT WEIR_CHECKED)
  weir_add_test(oom_scavenger weir_seam_objects scavenger_test.c)
endif()
weir_add_test(oom_limit weir_core_objects limit_test.c)

if(TARGET weir)
  weir_add_test(oom_malloc weir malloc_test.c)
  target_include_directories(oom_malloc PRIVATE ${PROJECT_SOURCE_DIR}/src)
endif()

if(TARGET weir AND NOT CMAKE_CROSSCOMPILING)
  find_program(WEIR_TEST_PYTHON python3 HINTS /usr/bin REQUIRED)
  add_test(NAME oom_python
           COMMAND ${CMAKE_COMMAND} -E env LD_PRELOAD=$<TARGET_FILE:weir> WEIR_LIMIT=200M
                   ${WEIR_TEST_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/memory_error.py)
endif()
