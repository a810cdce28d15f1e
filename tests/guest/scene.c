#include "guest/scene.h"

extern const struct scene __start_scenes[], __stop_scenes[];

int main(int count, char **arguments)
{
    alarm(120);
    for (const struct scene *scene = __start_scenes; scene < __stop_scenes; scene++) {
        if (count != 2 || strcmp(scene->name, arguments[1]) != 0) continue;
        scene->play();
        return 0;
    }
    return 2;
}
