# Built on every architecture, so that the compilers and the linter see it.
add_executable(arm64_orderings orderings.c)
target_include_directories(arm64_orderings PRIVATE ${PROJECT_SOURCE_DIR}/include
                           ${PROJECT_SOURCE_DIR}/src)
target_include_directories(arm64_orderings SYSTEM PRIVATE ${WEIR_CK_INCLUDE_DIR})
target_compile_options(arm64_orderings PRIVATE -O2)

if(CMAKE_SYSTEM_PROCESSOR STREQUAL aarch64 AND NOT WEIR_SANITIZE)
  add_dependencies(arm64_orderings weir)
  weir_add_python_test(arm64_fences test_fences.py)
  set_property(TEST arm64_fences APPEND PROPERTY ENVIRONMENT OBJDUMP=${CMAKE_OBJDUMP})
  if(WEIR_CHECKED)
    set_property(TEST arm64_fences APPEND PROPERTY ENVIRONMENT TEST_CHECKED=1)
  endif()
endif()
