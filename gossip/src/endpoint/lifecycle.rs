//! When an endpoint acts, and whether it may seal.

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{Handover, Instance, Sighting};
use tidegate_protocol::{Epoch, Phase, Span, Time};

use super::clock::{Clock, Now};

const PHASES: [Phase; 4] = [Phase::Seal, Phase::Retry, Phase::LastRetry, Phase::Plan];

/// A predecessor's last plan and its bridge end within three epochs, and the first plans of this
/// endpoint are for a later epoch than it seals them in. The rest is for the other's clock being
/// ahead, and for its last moments going unseen. In hundredths of an epoch.
const QUIET: u64 = 350;

/// A rival that has not been seen for so many epochs is gone.
const RIVAL_EPOCHS: u64 = 3;

#[derive(Debug)]
pub struct Lifecycle {
    instance: Instance,
    length: Span,
    born: Time,
    /// The latest reading of both clocks.
    last: Now,
    /// The last phase that was acted on.
    done: Option<(Epoch, Phase)>,
    serves_from: Time,
    /// When an older and a younger endpoint were last known to claim this region.
    older: Option<Time>,
    younger: Option<Time>,
    /// The endpoint that handed over to this one, and the epoch of its last plans.
    predecessor: Option<(Instance, Epoch)>,
    /// The epoch of its own last plans, once it has been told to stop.
    last_plan: Option<Epoch>,
}

impl Lifecycle {
    pub fn new(instance: Instance, length: Span, now: Now) -> Self {
        Self {
            instance,
            length,
            born: now.steady,
            last: now,
            done: None,
            serves_from: now.steady + length.percent(QUIET),
            older: None,
            younger: None,
            predecessor: None,
            last_plan: None,
        }
    }

    pub fn instance(&self) -> Instance {
        self.instance
    }

    pub fn age(&self, now: Now) -> Span {
        now.steady - self.born
    }

    pub fn clock(&self, now: Now) -> Clock {
        Clock {
            now,
            epoch: Epoch::at(now.wall, self.length),
            length: self.length,
        }
    }

    /// Notices a step in the wall clock, and then waits as a new endpoint would.
    pub fn clock_jumped(&mut self, now: Now) -> bool {
        let expected = self.last.wall + (now.steady - self.last.steady);
        let jumped = now.wall.0.abs_diff(expected.0) > (self.length / 4).0;
        if jumped {
            self.last = now;
            (self.done, self.predecessor) = (None, None);
            self.wait_from(now.steady);
        }
        jumped
    }

    /// How long the process was stalled past its last appointment.
    pub fn overslept(&mut self, now: Now) -> Span {
        let due = self.last.steady + self.next_phase_in(self.last);
        self.last = now;
        now.steady - due
    }

    /// The next phase of this epoch that has come and has not been acted on.
    pub fn take_due(&mut self, clock: Clock) -> Option<Phase> {
        let phase = self.due(clock)?;
        self.done = Some((clock.epoch, phase));
        Some(phase)
    }

    pub fn wake_in(&self, now: Now) -> Span {
        match self.due(self.clock(now)) {
            Some(_) => Span::ZERO,
            None => self.next_phase_in(now),
        }
    }

    /// Steps down if an older endpoint of this region has been alive since this one started.
    pub fn consider(&mut self, sightings: &[Sighting], now: Now) {
        for sighting in sightings {
            let seen = now.steady - sighting.ago;
            // A predecessor's last messages may still be in flight for a while after it died.
            if !self.is_rival(sighting.instance) || seen < self.born + self.length {
                continue;
            }
            if sighting.instance < self.instance {
                self.older = self.older.max(Some(seen));
                self.wait_from(seen);
            } else {
                self.younger = self.younger.max(Some(seen));
            }
        }
    }

    /// Seals no plans until another endpoint's plan for `epoch`, and its bridge, are over.
    pub fn wait_out(&mut self, epoch: Epoch, now: Now) {
        let left = (epoch + 1).start(self.length) - now.wall;
        self.serves_from = self.serves_from.max(now.steady + left);
    }

    /// Serves at once, if a proxy brings word that an endpoint has only just sealed its last plans.
    /// Later than that, another may have served in between.
    pub fn take_over(&mut self, handover: &Handover, clock: Clock) -> bool {
        let is_ours = handover.to == Some(self.instance);
        let (from, Some(last_plan)) = (handover.from, handover.last_plan.filter(|_| is_ours))
        else {
            return false;
        };
        let is_prompt = (last_plan - 1..last_plan + RIVAL_EPOCHS).contains(&clock.epoch);
        let is_news = is_prompt && self.is_rival(from) && self.last_plan.is_none();
        if is_news {
            (self.predecessor, self.older) = (Some((from, last_plan)), None);
            self.serves_from = self.serves_from.min(clock.now.steady);
        }
        is_news
    }

    /// Whether that is another endpoint, and not one that has handed over to this one.
    pub fn is_rival(&self, other: Instance) -> bool {
        other != self.instance && self.predecessor.is_none_or(|(gone, _)| gone != other)
    }

    /// Whether a plan for `epoch` is one that it has taken over with.
    pub fn has_inherited(&self, epoch: Epoch) -> bool {
        self.predecessor.is_some_and(|(_, last)| epoch <= last)
    }

    /// Makes the next plans its last. It may have lent for their epoch already.
    pub fn stop(&mut self, clock: Clock) {
        let next = clock.epoch + 1 + u64::from(clock.is_past(Phase::Plan));
        self.last_plan.get_or_insert(next);
    }

    pub fn last_plan(&self) -> Option<Epoch> {
        self.last_plan
    }

    pub fn is_serving(&self, now: Now) -> bool {
        let is_over = |last| self.clock(now).epoch >= last;
        now.steady >= self.serves_from && !self.last_plan.is_some_and(is_over)
    }

    /// Whether it has only just begun to, so that savings may still be on their way to it.
    pub fn is_new(&self, clock: Clock) -> bool {
        clock.now.steady - self.serves_from < clock.length / 2
    }

    pub fn may_seal(&self, clock: Clock) -> bool {
        self.is_serving(clock.now) && !self.has_inherited(clock.epoch + 1)
    }

    pub fn state(&self, now: Now) -> State {
        if self.is_recent(self.older, now) {
            State::SteppedDown
        } else if self.is_serving(now) {
            State::Serving
        } else {
            State::Starting
        }
    }

    pub fn has_younger(&self, now: Now) -> bool {
        self.is_recent(self.younger, now)
    }

    fn is_recent(&self, seen: Option<Time>, now: Now) -> bool {
        seen.is_some_and(|seen| self.clock(now).is_within(RIVAL_EPOCHS, seen))
    }

    /// Waits as if another endpoint had been serving until then.
    pub fn wait_from(&mut self, steady: Time) {
        self.serves_from = self.serves_from.max(steady + self.length.percent(QUIET));
    }

    fn due(&self, clock: Clock) -> Option<Phase> {
        let is_new = |&phase: &Phase| Some((clock.epoch, phase)) > self.done;
        PHASES
            .into_iter()
            .find(is_new)
            .filter(|&p| clock.is_past(p))
    }

    fn next_phase_in(&self, now: Now) -> Span {
        let waits = PHASES.map(|phase| phase.after(now.wall, self.length) - now.wall);
        waits.into_iter().min().unwrap_or(self.length)
    }
}
