// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

/// Defines `result name parameters`, which calls `target` as compiled for the best instruction set.
#define OTFSFTN_DISPATCHED(result, name, target, parameters, arguments)                            \
    HWY_EXPORT(target);                                                                            \
    result name parameters { return HWY_DYNAMIC_DISPATCH(target) arguments; }

/// Promises that no turn of the next loop reads what another writes, so that it may be vectorised.
#ifdef __clang__
#define OTFSFTN_INDEPENDENT_LOOP _Pragma("clang loop vectorize(assume_safety)")
#else
#define OTFSFTN_INDEPENDENT_LOOP _Pragma("GCC ivdep")
#endif
