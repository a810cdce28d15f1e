# The checked build holds freed blocks back.
if(NOT WEIR_CHECKED)
  weir_add_test(decay_test weir_seam_objects decay_test.c ../config/tree.c)
  weir_add_test(scavenger_test weir_seam_objects scavenger_test.c)
  weir_add_test(lifecycle_signals "weir_seam_objects;heap_check" signal_test.c)
  # A sanitizer's runtime is not ready so early.
  if(NOT WEIR_SANITIZE)
    add_test(NAME scavenger_after_a_fork_before_constructors COMMAND scavenger_test fork)
  endif()
endif()
