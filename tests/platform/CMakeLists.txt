weir_add_test(stack_test weir_seam_objects stack_test.c)
