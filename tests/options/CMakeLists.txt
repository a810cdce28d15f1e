# The options without the heap, so that nothing has read the environment before a test does.
set(platform ${PROJECT_SOURCE_DIR}/src/platform)
weir_add_objects(weir_option_objects ${platform}/options.c ${platform}/parse.c ${platform}/cgroup.c
                 ${platform}/lines.c ${platform}/message.c ${platform}/seam.c)
target_compile_definitions(weir_option_objects PUBLIC WEIR_SEAM=1)

weir_add_test(options_parse weir_option_objects parse_test.c)
weir_add_test(options_cgroup weir_option_objects cgroup_test.c tree.c)
weir_add_test(options_environment weir_option_objects environment_test.c tree.c)
target_link_options(options_environment PRIVATE LINKER:--wrap=getauxval)
target_compile_definitions(options_environment PRIVATE
                           OPTIONS_PAGE="${PROJECT_SOURCE_DIR}/docs/options.md")
