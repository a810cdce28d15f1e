add_test(NAME example_hello COMMAND hello)
set_tests_properties(example_hello PROPERTIES
                     PASS_REGULAR_EXPRESSION "got 10[0-9][0-9]; [0-9][0-9][0-9][0-9]+ are live")
add_test(NAME example_hello_cpp COMMAND hello-cpp)
set_tests_properties(example_hello_cpp PROPERTIES
                     PASS_REGULAR_EXPRESSION "blocks of 40[0-9][0-9] and 10[0-9][0-9] bytes")

set(server ${PROJECT_SOURCE_DIR}/examples/cache-server)
weir_add_test(example_buffer weir_core_objects buffer_test.c ${server}/buffer.c)
target_include_directories(example_buffer PRIVATE ${server})

if(NOT TARGET PkgConfig::URCU_memb OR WEIR_SANITIZE MATCHES thread)
  return()
endif()

find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)
set(script ${CMAKE_CURRENT_SOURCE_DIR}/server_test.py)
add_test(NAME example_server COMMAND Python3::Interpreter ${script} $<TARGET_FILE:cache-server>)
# Python and mypy find the benchmark's cgroup meter by the link here.
set(defrag -B ${CMAKE_CURRENT_SOURCE_DIR}/defrag_test.py $<TARGET_FILE:cache-server>)
add_test(NAME example_defrag COMMAND Python3::Interpreter ${defrag} Quick)
if(WEIR_CHECKED)
  # The quarantine holds the old entries back, and packing takes many more passes.
  set_tests_properties(example_defrag PROPERTIES LABELS full)
endif()
if(WEIR_SANITIZE)
  set_tests_properties(example_server example_defrag PROPERTIES ENVIRONMENT TEST_SANITIZED=1)
else()
  add_test(NAME example_defrag_large COMMAND Python3::Interpreter ${defrag} Large)
  set_tests_properties(example_defrag_large PROPERTIES LABELS full)
  add_test(NAME example_server_on_malloc
           COMMAND Python3::Interpreter ${script} $<TARGET_FILE:cache-server-malloc> Protocol)
endif()
