include_directories(${PROJECT_SOURCE_DIR}/tests)
add_compile_options(-fno-builtin)

weir_add_test(libc_test weir libc_test.c)
target_include_directories(libc_test PRIVATE ${PROJECT_SOURCE_DIR}/src)
if(NOT CMAKE_CROSSCOMPILING)
  add_executable(replace_habits habits.c)
  weir_add_python_test(replace_habits test_habits.py)
  # Its exact figures do not fit the checked build.
  if(NOT WEIR_CHECKED)
    weir_add_test(replace_mallinfo weir mallinfo_test.c)
    target_include_directories(replace_mallinfo PRIVATE ${PROJECT_SOURCE_DIR}/src)
    set_tests_properties(replace_mallinfo PROPERTIES ENVIRONMENT WEIR_PURGE_DELAY=never)
  endif()
endif()

# ---- Plug-ins ----

add_library(deep_plugin MODULE deep_plugin.c)
target_compile_options(deep_plugin PRIVATE -fsemantic-interposition -fno-inline)
# Its references to libc are weak, and with no libc of its own it would bind to the program's.
target_link_options(deep_plugin PRIVATE LINKER:--no-as-needed)
target_link_libraries(deep_plugin PRIVATE Threads::Threads)
foreach(name deep_cxx_plugin deep_other_cxx_plugin)
  add_library(${name} MODULE deep_plugin.cpp)
  target_compile_options(${name} PRIVATE -fsized-deallocation)
endforeach()
add_library(deep_loader MODULE loader.c)
target_link_libraries(deep_loader PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(deep_plugin PROPERTIES LIBRARY_OUTPUT_DIRECTORY plugins)
set_target_properties(deep_loader PROPERTIES LIBRARY_OUTPUT_DIRECTORY loader
                      BUILD_RPATH $ORIGIN/../plugins)
set(plugins C_PLUGIN="$<TARGET_FILE:deep_plugin>" LOADER="$<TARGET_FILE:deep_loader>"
            CXX_PLUGIN="$<TARGET_FILE:deep_cxx_plugin>"
            OTHER_CXX_PLUGIN="$<TARGET_FILE:deep_other_cxx_plugin>")

# dlopen_test(WAY LINKED [PRELOADED])
function(dlopen_test way linked)
  set(name dlopen_${way})
  weir_add_test(${name} "${linked};${CMAKE_DL_LIBS}" dlopen_test.c)
  target_compile_definitions(${name} PRIVATE ${plugins})
  set_target_properties(${name} PROPERTIES ENABLE_EXPORTS ON)
  add_dependencies(${name} deep_plugin deep_cxx_plugin deep_other_cxx_plugin deep_loader ${ARGN})
  if(ARGN)
    set(setting $<$<BOOL:${CMAKE_CROSSCOMPILING}>:QEMU_SET_ENV=>LD_PRELOAD=$<TARGET_FILE:${ARGN}>)
    set_tests_properties(${name} PROPERTIES ENVIRONMENT ${setting})
  endif()
endfunction()

dlopen_test(linked weir)
dlopen_test(archive weir_static)
dlopen_test(preloaded Threads::Threads weir)
dlopen_test(checked Threads::Threads weir_checked)
dlopen_test(two_copies weir_static weir)

add_executable(dlopen_static static_dlopen_test.c)
target_compile_definitions(dlopen_static PRIVATE ${plugins})
target_link_libraries(dlopen_static PRIVATE weir_static -static ${CMAKE_DL_LIBS})
add_dependencies(dlopen_static deep_plugin)
add_test(NAME dlopen_static COMMAND dlopen_static)
