# The checked build has no fast paths, and holds freed blocks back.
if(NOT WEIR_CHECKED)
  weir_add_test(cache_test weir_seam_objects cache_test.c)
  weir_add_test(homes_test "weir_seam_objects;heap_check" homes_test.c)
  if(NOT WEIR_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
    add_test(NAME homes_ten_thousand_threads COMMAND homes_test 10000)
    set_tests_properties(homes_ten_thousand_threads PROPERTIES LABELS full)
  endif()
endif()
