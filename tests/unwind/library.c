/* The shared objects of fixed_objects_test.c. */
void *own_address(void);
void *call_inner(void);

#ifdef OUTER
void *call_inner(void)
{
    return own_address();
}
#else
void *own_address(void)
{
    static char inside;
    return &inside;
}
#endif
