#pragma once

#include <doctest/doctest.h>
#include <rapidcheck.h>
#include <rapidcheck/detail/TestListenerAdapter.h>

namespace aofkit::testing {

/// Runs a RapidCheck property from a fixed seed, so that a failure can be had again.
template <class Property>
void check_property(Property property, int cases = 400) {
  rc::detail::TestParams parameters;
  parameters.seed = 20'261'221;
  parameters.maxSuccess = cases;
  rc::detail::TestListenerAdapter silent;
  const rc::detail::TestResult result =
      rc::detail::checkTestable(property, rc::detail::TestMetadata{}, parameters, silent);
  std::ostringstream message;
  rc::detail::printResultMessage(result, message);
  INFO(message.str());
  CHECK(result.is<rc::detail::SuccessResult>());
}

}  // namespace aofkit::testing
