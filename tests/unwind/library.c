/* The shared objects of fixed_objects_test.c. */
void *own_address(void);
void *call_inner(void);

#ifdef OUTER
void *call_inner(void)
{
    return own_address();
}
#else
static void inside(void) {}

void *own_address(void)
{
    return (void *)inside;
}
#endif
