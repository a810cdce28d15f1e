# A sanitizer brings its own malloc, so those builds have only libweir-core.
if(TARGET weir)
  set(allocator weir)
else()
  set(allocator weir_core)
endif()

add_executable(hello hello.c)
target_link_libraries(hello PRIVATE ${allocator})
add_executable(hello-cpp hello.cpp)
target_link_libraries(hello-cpp PRIVATE ${allocator})
add_executable(leaky leaky.c)
target_compile_options(leaky PRIVATE -g)

# ThreadSanitizer cannot see liburcu's grace periods, and would take every reader for a race.
if(NOT TARGET PkgConfig::URCU_memb OR WEIR_SANITIZE MATCHES thread)
  return()
endif()

set(server_sources buffer.c commands.c connection.c defrag.c main.c request.c table.c)
list(TRANSFORM server_sources PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/cache-server/)
add_executable(cache-server ${server_sources})
target_link_libraries(cache-server PRIVATE weir_rcu ${allocator} PkgConfig::URCU_memb
                      PkgConfig::URCU_cds)

add_subdirectory(cache-server/baseline baseline)
