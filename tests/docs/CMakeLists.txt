if(TARGET weir AND NOT WEIR_CHECKED AND NOT CMAKE_CROSSCOMPILING)
  weir_add_python_test(docs_examples test_examples.py)
  set_tests_properties(docs_examples PROPERTIES RESOURCE_LOCK install)
endif()
