#include <aofkit/aofdir/locate/remedy.h>
#include <aofkit/archive/recover/recover_warnings.h>
#include <aofkit/core/format.h>
#include <aofkit/core/quantities.h>

namespace aofkit {

std::vector<std::string> warnings_about(const RecoverResult& result,
                                        const RecoverOptions& options) {
  std::vector<std::string> warnings;
  const KeySurvey& survey = result.survey;
  const Expiry expiry = options.live.copy.expiry;
  if (survey.different.count > 0 && !options.replace) {
    warnings.push_back(
        fmt::format("left as they are, since the live ones are different: {}; --replace replaces "
                    "them, and --prefix puts copies beside them",
                    survey.different.names()));
  }
  if (result.written_later.count > 0) {
    warnings.push_back(fmt::format(
        "{} written after the source ends, or by commands that it lacks, and those writes are "
        "lost: {}; {} keeps later writes",
        counted(result.written_later.count, "key") +
            (result.written_later.count == 1 ? " was" : " were"),
        result.written_later.names(), Remedy{Cure::revert}));
  }
  if (survey.extra && survey.extra->count > 0 && !options.deletes_extra) {
    warnings.push_back(
        fmt::format("only the live server has {}: {}; --delete-extra deletes such keys",
                    counted(survey.extra->count, "matching key"), survey.extra->names()));
  }
  if (survey.expired.count > 0) {
    warnings.push_back(fmt::format(
        "not put back, since they {} expired: {}{}",
        expiry == Expiry::keep ? "have" : "had already", survey.expired.names(),
        expiry == Expiry::keep ? "; --expiry resume gives them the time that they had left" : ""));
  }
  return warnings;
}

}  // namespace aofkit
