find_package(PkgConfig REQUIRED)
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

# weir_add_test(NAME LIBRARY SOURCE...): a cmocka program, linked with one form of the allocator.
function(weir_add_test name library)
  add_executable(${name} ${ARGN})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  # The calls under test must happen, whatever the compiler knows about malloc.
  target_compile_options(${name} PRIVATE -fno-builtin)
  target_link_libraries(${name} PRIVATE ${library} PkgConfig::CMOCKA)
  add_test(NAME ${name} COMMAND ${name})
endfunction()

# weir_add_python_test(NAME FILE [CLASS...]): unittest cases that drive other programs.
find_program(WEIR_PYTHON python3 HINTS /usr/bin REQUIRED)
function(weir_add_python_test name file)
  add_test(NAME ${name} COMMAND ${WEIR_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/${file} -v ${ARGN})
  set(variables PYTHONPATH=${PROJECT_SOURCE_DIR}/tests TEST_BUILD=${PROJECT_BINARY_DIR}
                CC=${CMAKE_C_COMPILER} CXX=${CMAKE_CXX_COMPILER})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${variables}")
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite ${suites})
  cmake_path(GET suite PARENT_PATH directory)
  add_subdirectory(${directory})
endforeach()
