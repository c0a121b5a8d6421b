package cache

import (
	"context"
	"sync"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// InBackground runs work that no caller waits for, but Flush does. Each of its
// calls to the cache has a budget of its own.
func (c *Cache) InBackground(ctx context.Context, work func(context.Context)) {
	ctx = context.WithValue(ctx, budgetKey{c}, nil)
	c.background.Start(ctx, c.serial.Add(1), func(ctx context.Context) (struct{}, error) {
		work(ctx)
		return struct{}{}, nil
	})
}

// Flush waits for the work under way, and writes what the Store lacks.
func (c *Cache) Flush(ctx context.Context) error {
	if err := fault.CheckContext(ctx, "entra"); err != nil {
		return err
	}
	if err := c.background.Drain(ctx); err != nil {
		return err
	}
	// Fetches and loads can end by starting a save, which the second pass waits for.
	for range 2 {
		for _, done := range c.workUnderWay() {
			select {
			case <-done:
			case <-ctx.Done():
				return fault.Abandoned(ctx)
			}
		}
	}
	for _, class := range []retryClass{retrySignOut, retrySignIn} {
		if err := c.flushClass(ctx, class); err != nil {
			return err
		}
	}
	return c.flushResult()
}

// workUnderWay returns a channel for each fetch, load and save that Flush must wait
// for. It leaves out the loads and saves of owners that are queued for a retry, as
// Flush goes on to write those itself.
func (c *Cache) workUnderWay() (done []<-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for owner, o := range c.opened {
		for _, f := range o.fetches {
			done = append(done, f.done)
		}
		if c.retries.byOwner[owner] != nil {
			continue
		}
		for _, op := range append([]*operation{o.loading, o.nextSave}, o.plannedSaves...) {
			if op != nil {
				done = append(done, op.done)
			}
		}
	}
	return done
}

// flushClass tries each queued write once. It gives up on the rest when the
// Store has taken none for three timeouts.
func (c *Cache) flushClass(ctx context.Context, class retryClass) error {
	owners, workers := c.queued(class)
	if workers == 0 {
		return nil
	}
	var lastSuccess eventTime
	lastSuccess.mark()
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			for owner := range owners {
				if ctx.Err() != nil || !lastSuccess.within(3*c.store.timeout) {
					return
				}
				if c.retryNow(ctx, owner, class).ok() {
					lastSuccess.mark()
				}
			}
		})
	}
	done := make(chan struct{})
	go func() {
		running.Wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return fault.Abandoned(ctx)
	}
}

// queued returns the owners of a class as a closed channel, and how many workers they get.
func (c *Cache) queued(class retryClass) (<-chan Owner, int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	waiting := &c.retries.queues[class].waiting
	owners := make(chan Owner, waiting.Len())
	for element := waiting.Front(); element != nil; element = element.Next() {
		owners <- element.Value.(*retry).owner
	}
	close(owners)
	return owners, c.retries.workersFor(class)
}

// flushResult returns Flush's error. Dropped writes count as reported only once no
// write is pending, so a caller that flushes until the Store is back still hears of
// them.
func (c *Cache) flushResult() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	pending, dropped := c.retries.pendingWrites(), c.droppedWrites.total-c.droppedWrites.flushed
	switch {
	case pending > 0 && dropped > 0:
		return fault.New(entra.ErrUnavailable, "entra: %d records are not yet in the cache's store, and %w", pending, errDropped(dropped))
	case pending > 0:
		return fault.New(entra.ErrUnavailable, "entra: %d records are not yet in the cache's store (%w): flush again when it is back", pending, c.store.lastCause())
	case dropped > 0:
		c.droppedWrites.flushed = c.droppedWrites.total
		return fault.New(entra.ErrUnavailable, "entra: pending writes were dropped: %w", errDropped(dropped))
	}
	return nil
}
