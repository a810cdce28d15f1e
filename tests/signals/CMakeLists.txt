# The shipped library, interrupted by real signals. tests/progress delivers one at every site.
if(NOT TARGET weir OR CMAKE_CROSSCOMPILING)
  return()
endif()

# Only x86 lets a program single-step itself.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  weir_add_test(signals_step weir step_test.c ../faults/child.c)
  add_test(NAME signals_step_profiled COMMAND signals_step)
  set_tests_properties(signals_step_profiled PROPERTIES ENVIRONMENT WEIR_PROFILE=/dev/null)
  # Stepping through the poisoning of each block takes a minute.
  if(WEIR_CHECKED)
    set_tests_properties(signals_step_profiled PROPERTIES LABELS full)
  endif()
endif()

weir_add_test(signals_stack weir stack_test.c ../faults/child.c)
add_test(NAME signals_stack_profiled COMMAND signals_stack)
set_tests_properties(signals_stack_profiled PROPERTIES ENVIRONMENT WEIR_PROFILE=/dev/null)
add_test(NAME signals_stack_guarded COMMAND signals_stack)
set_tests_properties(signals_stack_guarded PROPERTIES
                     ENVIRONMENT "WEIR_GUARD=100;WEIR_PROFILE=/dev/null")
if(WEIR_CHECKED)
  set_tests_properties(signals_stack_guarded PROPERTIES LABELS full)
endif()
# Lazy binding would put the dynamic linker's frames on the stack that is measured.
target_link_options(signals_stack PRIVATE LINKER:-z,now)
