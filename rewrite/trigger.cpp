#include <algorithm>

#include <aofkit/rewrite/trigger.h>

namespace aofkit {

double growth_percentage(ByteCount size, ByteCount baseline) {
  if (size <= baseline) return 0;
  return static_cast<double>(size - baseline) * 100 /
         static_cast<double>(std::max<ByteCount>(baseline, 1));
}

bool RewriteTrigger::fires(ByteCount size, ByteCount baseline) const {
  const double growth = growth_percentage(size, baseline);
  return (percentage > 0 && size > min_size && growth >= static_cast<double>(percentage)) ||
         (max_size > 0 && size > max_size && growth >= 10);
}

}  // namespace aofkit
