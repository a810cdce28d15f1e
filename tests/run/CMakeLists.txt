if(TARGET weir AND NOT WEIR_CHECKED AND NOT CMAKE_CROSSCOMPILING)
  weir_add_python_test(weir_run test_weir_run.py)
  set_tests_properties(weir_run PROPERTIES RESOURCE_LOCK install)
endif()
