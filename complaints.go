package synql

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
)

// complaints passes a replica's warnings on to its [Replica.Events], so that a program hears all that the log would say.
type complaints struct {
	listeners sync.Map // its keys are *func(error)
}

func (c *complaints) listen(hear func(error)) (cancel func()) {
	c.listeners.Store(&hear, nil)
	return func() { c.listeners.Delete(&hear) }
}

// tee returns a logger that writes to logger, and to c.
func (c *complaints) tee(logger *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(logger.Handler(), c))
}

func (*complaints) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }
func (c *complaints) WithAttrs([]slog.Attr) slog.Handler             { return c }
func (c *complaints) WithGroup(string) slog.Handler                  { return c }

// Handle makes an error such as "cannot sync (member laptop): CAUSE", which wraps the cause.
func (c *complaints) Handle(_ context.Context, record slog.Record) error {
	var (
		details []string
		cause   error
	)
	for attr := range record.Attrs {
		if err, ok := attr.Value.Any().(error); ok {
			cause = err
		} else {
			details = append(details, attr.Key+" "+attr.Value.String())
		}
	}
	text := record.Message
	if len(details) > 0 {
		text += " (" + strings.Join(details, ", ") + ")"
	}
	complaint := errors.New(text)
	if cause != nil {
		complaint = fmt.Errorf("%s: %w", text, cause)
	}
	for hear := range c.listeners.Range {
		(*hear.(*func(error)))(complaint)
	}
	return nil
}
