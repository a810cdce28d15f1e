# The checked build holds freed blocks back.
if(NOT WEIR_CHECKED)
  weir_add_test(decay_test weir_seam_objects decay_test.c ../options/tree.c)
  weir_add_test(scavenger_test weir_seam_objects scavenger_test.c)
endif()
