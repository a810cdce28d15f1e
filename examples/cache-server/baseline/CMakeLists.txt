# For benchmarks: the same server without weir, to be run on any preloaded allocator.
add_executable(cache-server-malloc ${server_sources} on_malloc.c)
target_include_directories(cache-server-malloc PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(cache-server-malloc PRIVATE PkgConfig::URCU_memb PkgConfig::URCU_cds
                      Threads::Threads)
set_target_properties(cache-server-malloc PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/examples)
