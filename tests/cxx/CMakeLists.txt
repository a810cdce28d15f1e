# -fno-builtin: the calls under test must happen, whatever the compiler knows about them.
set(cxx_flags -fsized-deallocation -fno-builtin -O1)
include_directories(${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/tests)
add_compile_options(-fno-builtin "$<$<COMPILE_LANGUAGE:CXX>:${cxx_flags}>")

# cxx_test(NAME SOURCES LINK...)
function(cxx_test name sources)
  add_executable(${name} ${sources})
  target_link_libraries(${name} PRIVATE ${ARGN})
  add_test(NAME ${name} COMMAND ${name})
endfunction()

cxx_test(cxx_header header_test.cpp weir_core)
cxx_test(cxx_header_cxx11 header_cxx11_test.cpp weir_core)
set_target_properties(cxx_header_cxx11 PROPERTIES CXX_STANDARD 11 CXX_EXTENSIONS OFF)
target_compile_options(cxx_header_cxx11 PRIVATE -fno-exceptions -fno-rtti -Wpedantic)

if(NOT TARGET weir)
  return()
endif()

# A program to preload weir into links libweir-core, which has no operators, for the weir_* names.
function(preload_weir name)
  if(CMAKE_CROSSCOMPILING)
    set_tests_properties(${name} PROPERTIES ENVIRONMENT QEMU_SET_ENV=LD_PRELOAD=$<TARGET_FILE:weir>)
  else()
    set_tests_properties(${name} PROPERTIES ENVIRONMENT LD_PRELOAD=$<TARGET_FILE:weir>)
  endif()
endfunction()

# One compilation, run in each way that a program can get weir.
function(cxx_test_every_way name)
  add_library(${name}_objects OBJECT ${ARGN})
  set(objects $<TARGET_OBJECTS:${name}_objects>)
  cxx_test(${name}_linked ${objects} weir)
  cxx_test(${name}_archive ${objects} weir_static)
  cxx_test(${name}_preloaded ${objects} weir_core)
  preload_weir(${name}_preloaded)
  set_target_properties(${name}_linked ${name}_archive ${name}_preloaded
                        PROPERTIES LINKER_LANGUAGE CXX)
endfunction()

set(operator_sources operators_test.cpp failure_test.cpp)
cxx_test_every_way(cxx_operators ${operator_sources})
cxx_test(cxx_operators_static $<TARGET_OBJECTS:cxx_operators_objects> weir_static -static)
set_target_properties(cxx_operators_static PROPERTIES LINKER_LANGUAGE CXX)
cxx_test(cxx_operators_no_pie "${operator_sources}" weir -no-pie)
target_compile_options(cxx_operators_no_pie PRIVATE -fno-pie)

foreach(replaced SINGLE ALIGNED ARRAY MALLOC)
  string(TOLOWER cxx_replaced_${replaced} name)
  cxx_test_every_way(${name} replaced_test.cpp)
  target_compile_definitions(${name}_objects PRIVATE REPLACED=${replaced})
  # gcc advises replacing the sized forms as well; not doing so is the point.
  target_compile_options(${name}_objects PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-sized-deallocation>)
endforeach()

cxx_test(cxx_bare_static bare_test.cpp weir_static -static)
cxx_test(cxx_bare_static_runtime bare_test.cpp weir -static-libstdc++)
cxx_test(cxx_static_c static_c_test.c -static -Wl,--whole-archive weir_static
         -Wl,--no-whole-archive)

add_library(cxx_plugin MODULE plugin.cpp)
add_executable(cxx_host host_test.c)
target_link_libraries(cxx_host PRIVATE weir PkgConfig::CMOCKA ${CMAKE_DL_LIBS})
add_test(NAME cxx_host COMMAND cxx_host $<TARGET_FILE:cxx_plugin>)
add_executable(cxx_static_host static_host_test.cpp)
target_link_libraries(cxx_static_host PRIVATE weir -static-libstdc++ ${CMAKE_DL_LIBS})
add_test(NAME cxx_static_host COMMAND cxx_static_host $<TARGET_FILE:cxx_plugin>)

# CMake has one C++ compiler a build, so the programs on libc++ are commands of their own.
if(NOT CMAKE_CROSSCOMPILING)
  find_program(WEIR_TEST_CLANGXX clang++ REQUIRED)

  # on_libcxx(OUTPUT ARGUMENT...)
  function(on_libcxx output)
    set(sources ${ARGN})
    list(FILTER sources INCLUDE REGEX "\\.(cpp|o)$")
    add_custom_command(
      OUTPUT ${output}
      COMMAND ${WEIR_TEST_CLANGXX} -std=c++17 -stdlib=libc++ -pthread -fPIC ${cxx_flags}
              -I${PROJECT_SOURCE_DIR}/include -I${PROJECT_SOURCE_DIR}/tests
              -DWEIR_CHECKED=$<BOOL:${WEIR_CHECKED}>
              -Wno-unused-command-line-argument -Wl,-rpath,${PROJECT_BINARY_DIR} ${ARGN}
              -o ${CMAKE_CURRENT_BINARY_DIR}/${output}
      DEPENDS ${sources} check.hpp forms.hpp ${PROJECT_SOURCE_DIR}/include/weir/weir.hpp
              "$<$<NOT:$<IN_LIST:-c,${ARGN}>>:weir;weir_core;weir_static>"
      WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
      VERBATIM)
    set(libcxx_outputs ${libcxx_outputs} ${output} PARENT_SCOPE)
  endfunction()

  macro(libcxx_test name)
    on_libcxx(${name} ${ARGN})
    add_test(NAME ${name} COMMAND ${CMAKE_CURRENT_BINARY_DIR}/${name})
  endmacro()

  foreach(unit operators failure replaced header)
    on_libcxx(${unit}.o -c ${unit}_test.cpp -DREPLACED=SINGLE)
    set(${unit} ${CMAKE_CURRENT_BINARY_DIR}/${unit}.o)
  endforeach()
  libcxx_test(libcxx_operators_linked ${operators} ${failure} $<TARGET_FILE:weir>)
  libcxx_test(libcxx_operators_archive ${operators} ${failure} $<TARGET_FILE:weir_static>)
  libcxx_test(libcxx_operators_preloaded ${operators} ${failure} $<TARGET_FILE:weir_core>)
  libcxx_test(libcxx_replaced_linked ${replaced} $<TARGET_FILE:weir>)
  libcxx_test(libcxx_replaced_preloaded ${replaced} $<TARGET_FILE:weir_core>)
  libcxx_test(libcxx_header ${header} $<TARGET_FILE:weir_core>)
  preload_weir(libcxx_operators_preloaded)
  preload_weir(libcxx_replaced_preloaded)

  on_libcxx(plugin_on_libcxx.so -shared plugin.cpp)
  set(plugin ${CMAKE_CURRENT_BINARY_DIR}/plugin_on_libcxx.so)
  add_test(NAME libcxx_host COMMAND cxx_host ${plugin})
  # In the other order, libgcc_s binds to libunwind's functions and any throw crashes, weir or not.
  add_test(NAME libcxx_host_of_both COMMAND cxx_host $<TARGET_FILE:cxx_plugin> ${plugin})
  add_custom_target(libcxx_tests ALL DEPENDS ${libcxx_outputs})
endif()
