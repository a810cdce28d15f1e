weir_add_test(page_heap_test weir_seam_objects page_heap_test.c)

# The checked build holds freed blocks back, and copies a block to resize it.
if(NOT WEIR_CHECKED)
  weir_add_test(giant_test weir_seam_objects giant_test.c)
endif()

# These read the process's mappings and memory, which sanitizers and the checked build add to.
if(NOT WEIR_SANITIZE AND NOT WEIR_CHECKED AND NOT CMAKE_CROSSCOMPILING)
  weir_add_test(huge_pages_test weir_seam_objects huge_pages_test.c)
  weir_add_test(page_addresses weir_seam_objects addresses_test.c ../faults/child.c)
  weir_add_test(page_charge weir_seam_objects charge_test.c ../faults/child.c)
  weir_add_test(page_cost weir_seam_objects cost_test.c)
  add_test(NAME huge_pages_after_an_hour COMMAND huge_pages_test long)
  set_tests_properties(huge_pages_after_an_hour PROPERTIES LABELS full)
  set_tests_properties(huge_pages_test huge_pages_after_an_hour page_charge page_cost
                       PROPERTIES SKIP_RETURN_CODE 77)
endif()
