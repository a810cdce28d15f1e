# spin models of the protocols; see docs/testing.md. They share no code with the allocator, so
# one kind of build is enough.
if(WEIR_SANITIZE OR WEIR_CHECKED OR CMAKE_CROSSCOMPILING)
  return()
endif()

function(add_model_tests script)
  foreach(model ${ARGN})
    string(TOLOWER ${model} name)
    weir_add_python_test(model_${name} ${script} ${model})
    weir_add_python_test(model_${name}_large ${script} Large${model})
    set_tests_properties(model_${name}_large PROPERTIES LABELS full)
  endforeach()
endfunction()

add_model_tests(test_models.py Span PageHeap Cache)
add_model_tests(test_home_models.py Home Remote Named)
