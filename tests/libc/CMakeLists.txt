# scripts/other-libc runs these on musl and on older glibcs too. The checked build has other sizes,
# and an emulator has threads of its own.
if(NOT TARGET weir OR WEIR_CHECKED OR CMAKE_CROSSCOMPILING)
  return()
endif()

add_executable(libc_program program.c)
target_compile_options(libc_program PRIVATE -fno-builtin)
target_link_libraries(libc_program PRIVATE weir rt)
add_test(NAME libc_program COMMAND libc_program)

weir_add_test(libc_thread_id weir_core_objects thread_id_test.c)
weir_add_python_test(libc_versions test_versions.py)

# For scripts/other-libc: the cases of other suites that start no program of this system on weir.
if(TEST_OTHER_LIBC)
  weir_add_python_test(libc_guard_reports ../guard/test_reports.py
                       -k Errors.test_a -k however_weir_is_linked -k Rates)
  weir_add_python_test(libc_profiles ../profile/test_profiles.py
                       -k leak -k static_program -k again_and_again -k may_interrupt)
  weir_add_python_test(libc_ctl_profile ../ctl/test_profile.py Window Lease)
endif()
