#pragma once

#include <aofkit/archive/drill/drill_pacer.h>
#include <aofkit/archive/drill/drill_tally.h>

namespace aofkit {

/// aofd's drill of one archive and its store. What cannot be done is noted with its reason, and
/// the rest goes on.
class SubjectDrill {
 public:
  SubjectDrill(FileSystem& files, const DrillSubject& subject, DrillPacer& pacer, DrillTally& tally)
      : files_(files), subject_(subject), pacer_(pacer), tally_(tally) {}

  /// This comes first: what it finds damaged is not replayed.
  void read_checksums_through(DrillPacer::Pace pace);
  void rehearse_newest();
  void prove_history(const std::set<std::string>& proven_before);
  void drill_store(const std::vector<AgeIdentity>& identities, bool reads_through);

 private:
  using Read = std::function<void(const ReadMember&)>;

  /// Returns the fault, if the work fails for damage in the data.
  std::optional<std::string> try_work(const std::string& what, const std::function<void()>& work);
  std::optional<std::string> rehearse(const Read& read, const std::string& what,
                                      DrillTally::Newest& sum);
  void prove(const std::string& file, const std::string& name_in_record);
  std::vector<DrillFault> faults_in_store(const std::vector<AgeIdentity>& identities,
                                          bool reads_through);
  [[nodiscard]] std::string current_generation() const;
  [[nodiscard]] bool is_damaged(const std::string& generation) const;

  FileSystem& files_;
  const DrillSubject& subject_;
  DrillPacer& pacer_;
  DrillTally& tally_;
};

}  // namespace aofkit
