#pragma once

#include "page/large.h"
#include "span/span.h"
