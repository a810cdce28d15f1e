weir_add_test(span_test weir_seam_objects span_test.c)
