weir_add_test(model_test weir_core_objects model_test.c)
weir_add_test(model_test_tiny weir_tiny_objects model_test.c)

# The checked build has its own sizes and messages: see tests/check.
if(NOT WEIR_CHECKED)
  weir_add_test(weir_test weir_core weir_test.c)
  weir_add_test(misuse_test weir_core misuse_test.c)
endif()

if(TARGET weir)
  add_subdirectory(replace)
endif()
