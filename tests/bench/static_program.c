/* Linked statically, so LD_PRELOAD has no effect on it. */
int main(void)
{
    return 0;
}
