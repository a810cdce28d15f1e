# scripts/other-libc runs these on musl and on older glibcs too. The checked build has other sizes,
# and an emulator has threads of its own.
if(NOT TARGET weir OR WEIR_CHECKED OR CMAKE_CROSSCOMPILING)
  return()
endif()

add_executable(libc_program program.c)
target_compile_options(libc_program PRIVATE -fno-builtin)
target_link_libraries(libc_program PRIVATE weir rt)
add_test(NAME libc_program COMMAND libc_program)

weir_add_python_test(libc_versions test_versions.py)
