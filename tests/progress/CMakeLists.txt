# The real allocator under a seeded scheduler; see docs/testing.md. One thread runs at a time,
# which leaves a sanitizer no races to see, and an emulator does not let a run repeat itself.
if(WEIR_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
endif()

add_executable(interleave main.c run.c scheduler.c workload.c ledger.c plants.c signals.c
               tenants.c)
target_compile_options(interleave PRIVATE -fno-builtin)
target_link_libraries(interleave PRIVATE weir_tiny_objects heap_check_tiny)
foreach(function pthread_create wr_os_wait wr_os_wake_all wr_transit_await
        wr_tiles_take wr_span_hold_at_home wr_index_drop wr_claim wr_cache_is_marked)
  target_link_options(interleave PRIVATE LINKER:--wrap=${function})
endforeach()
# Each run is a new process, and would bind every symbol again.
target_link_options(interleave PRIVATE LINKER:-z,now)

if(WEIR_CHECKED)
  weir_add_python_test(progress_checked test_progress.py CheckedBuild)
  return()
endif()
weir_add_python_test(progress_sites test_progress.py EverySite)
weir_add_python_test(progress_signals test_progress.py Signals)
weir_add_python_test(progress_schedules test_progress.py Schedules PlantedBugs SourceScan)
weir_add_python_test(progress_pairs test_progress.py EveryPair)
weir_add_python_test(progress_many_schedules test_progress.py ManySchedules RarePlantedBug)
set_tests_properties(progress_pairs progress_many_schedules PROPERTIES LABELS full)
