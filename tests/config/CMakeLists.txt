# The options without the heap, so that nothing has read the environment before a test does.
set(src ${PROJECT_SOURCE_DIR}/src)
weir_add_objects(weir_option_objects ${src}/config/options.c ${src}/config/parse.c
                 ${src}/config/cgroup.c ${src}/platform/lines.c ${src}/platform/message.c
                 ${src}/platform/seam.c)
target_compile_definitions(weir_option_objects PUBLIC WEIR_SEAM=1)

weir_add_test(options_parse weir_option_objects parse_test.c)
weir_add_test(options_cgroup weir_option_objects cgroup_test.c tree.c)
weir_add_test(options_environment weir_option_objects environment_test.c tree.c)
target_link_options(options_environment PRIVATE LINKER:--wrap=getauxval)
target_compile_definitions(options_environment PRIVATE
                           OPTIONS_PAGE="${PROJECT_SOURCE_DIR}/docs/options.md")
