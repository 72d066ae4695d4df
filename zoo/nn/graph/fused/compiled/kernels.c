/* The one file that build.py compiles. */

#include "gru.h"
#include "large_products.h"
#include "lstm.h"
