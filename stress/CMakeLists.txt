# `stress` runs the code that ships; `stress-tiny` has the assertions, and caches and spans so small
# that rare paths are common. Each *.c file in this folder is a scenario: see stress.h.
file(GLOB scenarios CONFIGURE_DEPENDS *.c)
file(GLOB frame CONFIGURE_DEPENDS frame/*.c)
if(NOT TARGET PkgConfig::URCU_memb)
  list(REMOVE_ITEM scenarios ${CMAKE_CURRENT_SOURCE_DIR}/rcu.c)
endif()
if(WEIR_CHECKED)
  # It takes blocks from below the checked layer, which would refuse them.
  list(FILTER scenarios EXCLUDE REGEX /last_block.c$)
endif()

foreach(program stress stress-tiny)
  add_executable(${program} ${frame} ${scenarios})
  target_include_directories(${program} PRIVATE .)
endforeach()
target_link_libraries(stress PRIVATE weir_core_objects heap_check)
target_link_libraries(stress-tiny PRIVATE weir_tiny_objects heap_check_tiny)
if(TARGET PkgConfig::URCU_memb)
  set(urcu PkgConfig::URCU_memb PkgConfig::URCU_cds)
  target_link_libraries(stress PRIVATE weir_rcu_objects ${urcu})
  target_link_libraries(stress-tiny PRIVATE weir_rcu_tiny_objects ${urcu})
endif()

add_test(NAME stress COMMAND stress --seconds 2)
add_test(NAME stress_tiny COMMAND stress-tiny --seconds 3)
add_test(NAME stress_tiny_without_scavenger COMMAND stress-tiny --seconds 1 decay free-only churn)
set_tests_properties(stress_tiny_without_scavenger PROPERTIES ENVIRONMENT WEIR_BACKGROUND=off)
# The profiler on the real heap, above all for the tsan and asan presets.
add_test(NAME stress_tiny_profiled COMMAND stress-tiny --seconds 0.3 all-to-all realloc churn)
set_tests_properties(stress_tiny_profiled PROPERTIES FAIL_REGULAR_EXPRESSION "weir: "
                     ENVIRONMENT "WEIR_PROFILE=stress.pprof;TSAN_OPTIONS=atexit_sleep_ms=0")
# Guard pages under every kind of call, with the profiler above them.
add_test(NAME stress_tiny_guarded
         COMMAND stress-tiny --seconds 0.6 all-to-all realloc heaps signals fork defrag)
set_tests_properties(stress_tiny_guarded PROPERTIES FAIL_REGULAR_EXPRESSION "weir: " ENVIRONMENT
                     "WEIR_GUARD=3;WEIR_PROFILE=guarded.pprof;TSAN_OPTIONS=atexit_sleep_ms=0")

add_test(NAME stress_long COMMAND stress --seconds 40 --threads 8)
add_test(NAME stress_tiny_long COMMAND stress-tiny --seconds 40 --threads 8)
set_tests_properties(stress_long stress_tiny_long PROPERTIES LABELS full)
