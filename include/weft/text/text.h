// The text layer: recognisers, grammars and ABNF.
#pragma once

// IWYU pragma: begin_exports
#include "weft/text/abnf.h"
#include "weft/text/buffer.h"
#include "weft/text/compile.h"
#include "weft/text/grammar.h"
#include "weft/text/parser.h"
#include "weft/text/recogniser.h"
#include "weft/text/scanner.h"
#include "weft/text/sentences.h"
#include "weft/text/tree.h"
// IWYU pragma: end_exports
