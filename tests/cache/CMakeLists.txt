# The checked build has no fast paths, and holds freed blocks back.
if(NOT WEIR_CHECKED)
  weir_add_test(cache_test weir_seam_objects cache_test.c)
endif()
