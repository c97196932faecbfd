package simulator

import (
	"context"
	"fmt"
	"time"
)

// Burst queues n updates.
func (s *Simulator) Burst(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range n {
		s.enqueue(Change{
			Type: "Phone", UUID: fmt.Sprintf("00000000-0000-4000-8000-%012x", s.rand.IntN(100)), Action: "u",
			Tags: []Tag{{"description", fmt.Sprint("Desk ", s.rand.IntN(1000))}},
		})
	}
}

// RunOffice makes changes at the given rate until ctx ends.
func (s *Simulator) RunOffice(ctx context.Context, perSecond float64) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(float64(time.Second) / max(perSecond, 1e-6))):
			s.Burst(1)
		}
	}
}
