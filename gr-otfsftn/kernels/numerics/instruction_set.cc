// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfsftn/kernel/numerics/instruction_set.h>

#include <hwy/highway.h>

#include <stdexcept>

namespace gr::otfsftn::kernel
{
namespace
{

/// Taken once, before use_instruction_set() narrows what Highway reports.
const std::vector<int64_t>& usable_targets()
{
    static const auto targets = hwy::SupportedAndGeneratedTargets();
    return targets;
}

std::string name_of(int64_t target)
{
#ifdef HWY_SSE2
    // Every x86-64 processor has it, so a Highway that knows it builds no scalar target there.
    if (target == HWY_SSE2)
        return "portable";
#endif
    if (target == HWY_SCALAR || target == HWY_EMU128)
        return "portable";
    return target == HWY_AVX3 ? "AVX-512" : hwy::TargetName(target);
}

} // namespace

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const auto target : usable_targets())
        names.push_back(name_of(target));
    return names;
}

std::string instruction_set() { return name_of(hwy::SupportedAndGeneratedTargets().front()); }

void use_instruction_set(const std::string& name)
{
    for (const auto target : usable_targets())
        if (name_of(target) == name)
            return hwy::SetSupportedTargetsForTest(target);
    throw std::invalid_argument("instruction set '" + name + "' is not available here");
}

} // namespace gr::otfsftn::kernel
