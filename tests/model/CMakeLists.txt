# spin models of the protocols; see docs/guarantees.md. They share no code with the allocator, so
# one kind of build is enough.
if(WEIR_SANITIZE OR WEIR_CHECKED OR CMAKE_CROSSCOMPILING)
  return()
endif()

foreach(model Span PageHeap Cache)
  string(TOLOWER ${model} name)
  weir_add_python_test(model_${name} test_models.py ${model})
  weir_add_python_test(model_${name}_large test_models.py Large${model})
  set_tests_properties(model_${name}_large PROPERTIES LABELS full)
endforeach()
