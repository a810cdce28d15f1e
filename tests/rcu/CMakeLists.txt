if(NOT TARGET PkgConfig::URCU_memb)
  return()
endif()

# add_flavor_test(NAME SOURCE "LIBRARY;..." FLAVOR...): one program, run once with each flavour.
function(add_flavor_test name source libraries)
  add_executable(${name} ${source} fixture.c)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_link_libraries(${name} PRIVATE ${libraries} PkgConfig::CMOCKA PkgConfig::URCU_memb
                        PkgConfig::URCU_qsbr PkgConfig::URCU_bp)
  target_link_options(${name} PRIVATE LINKER:--wrap=weir_free)
  foreach(flavor ${ARGN})
    add_test(NAME ${name}_${flavor} COMMAND ${name} ${flavor})
  endforeach()
endfunction()

set(tiny weir_rcu_tiny_objects weir_tiny_objects)
set(shipped weir_rcu_objects weir_core_static)
add_flavor_test(rcu_start start_test.c "${tiny}" memb)
add_flavor_test(rcu_retire retire_test.c "${tiny}" memb qsbr bp)
target_link_options(rcu_retire PRIVATE LINKER:--wrap=weir_private_alloc)
add_flavor_test(rcu_limit limit_test.c "${shipped}" memb qsbr bp)

# The sanitizers' runtimes cannot start a thread in the child of a threaded process: TSan refuses,
# and ASan's own locks may have been copied while held.
if(NOT WEIR_SANITIZE)
  add_flavor_test(rcu_fork fork_test.c "${tiny}" memb qsbr bp)
  target_link_options(rcu_fork PRIVATE LINKER:--wrap=pthread_mutex_lock)
endif()

function(add_link_test companion allocator allocate shared_allocators)
  if(TARGET ${allocator})
    set(name ${companion}_over_${allocator})
    weir_add_test(${name} "${companion};${allocator};PkgConfig::URCU_memb" link_test.c)
    target_compile_definitions(${name} PRIVATE ALLOCATE=${allocate}
                               SHARED_ALLOCATORS=${shared_allocators})
  endif()
endfunction()

add_link_test(weir_rcu weir malloc 1)
add_link_test(weir_rcu weir_core weir_malloc 1)
add_link_test(weir_rcu weir_core_static weir_malloc 0)
add_link_test(weir_rcu_static weir_static malloc 0)

if(NOT WEIR_SANITIZE)
  add_executable(rcu_under_tsan under_tsan.c)
  target_compile_options(rcu_under_tsan PRIVATE -fsanitize=thread)
  target_link_options(rcu_under_tsan PRIVATE -fsanitize=thread)
  target_link_libraries(rcu_under_tsan PRIVATE weir_rcu weir_core PkgConfig::URCU_memb)
  add_test(NAME rcu_under_tsan_is_quiet COMMAND rcu_under_tsan)
  add_test(NAME rcu_under_tsan_reports_a_late_read COMMAND rcu_under_tsan late)
  set_tests_properties(rcu_under_tsan_reports_a_late_read PROPERTIES
                       PASS_REGULAR_EXPRESSION "ThreadSanitizer: data race")
endif()
