if(TARGET weir AND TARGET PkgConfig::URCU_memb)
  add_executable(bench_deferred deferred.c)
  target_link_libraries(bench_deferred PRIVATE bench_harness weir_rcu weir PkgConfig::URCU_memb
                        PkgConfig::URCU_cds)
  set_target_properties(bench_deferred PROPERTIES OUTPUT_NAME deferred)
  add_test(NAME bench_deferred_runs COMMAND bench_deferred --work=0.002)
endif()
