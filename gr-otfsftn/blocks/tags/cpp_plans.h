// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/tags/plan_tag.h"

namespace gr::otfsftn
{

/// The plan of a tag or a PDU's metadata that holds a plan_sptr. Its plan is null for all else.
tagged_plan given_plan(const pmt::pmt_t& value);

} // namespace gr::otfsftn
