# Ordinary programs that know nothing of weir, on each form of it. A sanitizer or an emulator has
# threads and system calls of its own, and the checked build holds freed blocks back.
if(NOT TARGET weir OR WEIR_CHECKED OR CMAKE_CROSSCOMPILING)
  return()
endif()

include_directories(${PROJECT_SOURCE_DIR}/tests ${PROJECT_SOURCE_DIR}/src
                    ${PROJECT_SOURCE_DIR}/include ${CMOCKA_INCLUDE_DIRS})
add_compile_options(-fno-builtin)

add_library(guest_scenes OBJECT scene.c threads.c sandbox.c forks.c)
function(guest_program name)
  add_executable(${name} $<TARGET_OBJECTS:guest_scenes>)
  target_link_libraries(${name} PRIVATE Threads::Threads ${ARGN})
endfunction()
guest_program(guest_plain)
guest_program(guest_archive weir_static)
guest_program(guest_static weir_static -static)

add_executable(guest_wrapped wrapped.c)
target_link_libraries(guest_wrapped PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
set_target_properties(guest_wrapped PROPERTIES ENABLE_EXPORTS ON)

add_executable(guest_linger linger.c)
target_link_libraries(guest_linger PRIVATE weir_static Threads::Threads ${CMAKE_DL_LIBS})

add_library(guest_plugin MODULE plugin.c)
target_link_libraries(guest_plugin PRIVATE weir_core_static)
add_executable(guest_host host.c)
target_link_libraries(guest_host PRIVATE Threads::Threads ${CMAKE_DL_LIBS})

foreach(part Threads Sandboxes Forks Wrappers Faketime PlugIns)
  string(TOLOWER guest_${part} name)
  weir_add_python_test(${name} test_guest.py ${part})
  set_tests_properties(${name} PROPERTIES SKIP_REGULAR_EXPRESSION "OK \\(skipped=")
endforeach()
set_tests_properties(guest_faketime PROPERTIES LABELS full)
