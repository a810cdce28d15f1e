# The benchmarks choose their allocator with LD_PRELOAD, which a sanitizer's malloc would defeat.
if(WEIR_SANITIZE)
  return()
endif()

find_package(benchmark REQUIRED)

add_library(bench_support STATIC harness/support.c)
target_include_directories(bench_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(bench_support SYSTEM PUBLIC ${WEIR_CK_INCLUDE_DIR})
target_link_libraries(bench_support PUBLIC Threads::Threads m)
# Every call in the source must reach the allocator, whatever the compiler knows about it.
target_compile_options(bench_support PUBLIC -fno-builtin-malloc -fno-builtin-calloc
                       -fno-builtin-realloc -fno-builtin-free -fno-builtin-posix_memalign
                       $<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)

add_library(bench_harness STATIC harness/bench.cpp harness/crew.c harness/steady.c)
target_link_libraries(bench_harness PUBLIC bench_support benchmark::benchmark)

# Everything that scripts/bench runs.
add_custom_target(bench_tools)

# A program for scripts/bench, built as bench/NAME.
function(weir_add_bench_program name)
  add_executable(bench_${name} ${ARGN})
  set_target_properties(bench_${name} PROPERTIES OUTPUT_NAME ${name}
                        RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(bench_${name} PRIVATE bench_support)
  add_dependencies(bench_tools bench_${name})
endfunction()

file(GLOB workloads CONFIGURE_DEPENDS workloads/*.c workloads/*.cpp)
weir_add_bench_program(workloads ${workloads})
target_link_libraries(bench_workloads PRIVATE bench_harness)

weir_add_bench_program(launch tools/launch.c)

# Without a PLT, every instruction outside the program is the allocator's.
weir_add_bench_program(pairs tools/pairs.c)
target_compile_options(bench_pairs PRIVATE -fno-plt)

weir_add_bench_program(heap_pairs tools/heap_pairs.c)
target_link_libraries(bench_heap_pairs PRIVATE ${CMAKE_DL_LIBS})

if(TARGET weir)
  weir_add_bench_program(contention tools/contention.c)
  target_link_libraries(bench_contention PRIVATE weir_seam_objects)
  add_dependencies(bench_tools weir weir_jemalloc)
endif()

add_library(bench_witness MODULE tools/witness.c)
set_target_properties(bench_witness PROPERTIES OUTPUT_NAME witness)
target_link_libraries(bench_witness PRIVATE ${CMAKE_DL_LIBS})
add_dependencies(bench_tools bench_witness)

add_library(bench_allocx MODULE tools/allocx.c)
set_target_properties(bench_allocx PROPERTIES OUTPUT_NAME allocx)
target_compile_options(bench_allocx PRIVATE -fno-plt)
add_dependencies(bench_tools bench_allocx)

# The example server is optional, and is defined after this directory.
function(weir_bench_example_server)
  if(TARGET cache-server-malloc)
    add_dependencies(bench_tools cache-server-malloc)
  endif()
endfunction()
cmake_language(DEFER DIRECTORY ${PROJECT_SOURCE_DIR} CALL weir_bench_example_server)

add_subdirectory(rcu)
