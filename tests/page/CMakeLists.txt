weir_add_test(page_heap_test weir_seam_objects page_heap_test.c)

# The checked build holds freed blocks back, and copies a block to resize it.
if(NOT WEIR_CHECKED)
  weir_add_test(huge_block_test weir_seam_objects huge_block_test.c)
endif()

# It reads the process's mappings, which sanitizers and the checked build add to.
if(NOT WEIR_SANITIZE AND NOT WEIR_CHECKED AND NOT CMAKE_CROSSCOMPILING)
  weir_add_test(huge_pages_test weir_seam_objects huge_pages_test.c)
  set_tests_properties(huge_pages_test PROPERTIES SKIP_RETURN_CODE 77)
endif()
