weir_add_test(bench_histogram Threads::Threads test_histogram.c)
target_include_directories(bench_histogram PRIVATE ${PROJECT_SOURCE_DIR}/bench)

weir_add_test(bench_steady Threads::Threads test_steady.c
              ${PROJECT_SOURCE_DIR}/bench/harness/steady.c)
target_include_directories(bench_steady PRIVATE ${PROJECT_SOURCE_DIR}/bench)

# The rest choose an allocator with LD_PRELOAD.
if(NOT TARGET weir)
  return()
endif()

find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)

add_library(bench_counting_malloc MODULE counting_malloc.c)
set_target_properties(bench_counting_malloc PROPERTIES OUTPUT_NAME counting-malloc)
target_compile_options(bench_counting_malloc PRIVATE -fno-builtin)

add_executable(bench_static_program static_program.c)
target_link_options(bench_static_program PRIVATE -static)

# weir_add_bench_test(NAME UNITTEST_TARGET). Python and mypy find the runner by the link here.
function(weir_add_bench_test name target)
  add_test(NAME bench_${name} COMMAND Python3::Interpreter -B -m unittest ${target}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(bench_${name} PROPERTIES ENVIRONMENT TEST_BUILD=${PROJECT_BINARY_DIR})
endfunction()

weir_add_bench_test(arithmetic test_arithmetic)
weir_add_bench_test(charge test_charge)
weir_add_bench_test(report test_report)
weir_add_bench_test(command_line test_command_line)
weir_add_bench_test(workloads test_rows.Workloads)
weir_add_bench_test(programs test_rows.Programs)
set_tests_properties(bench_programs PROPERTIES LABELS full)
