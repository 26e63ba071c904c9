package schema

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

// How long a deleted row is kept.
const (
	DefaultKeep               = 30 * day
	Forever     time.Duration = math.MaxInt64

	day = 24 * time.Hour
)

// ParseKeep reads the value of the setting Keep.
func ParseKeep(text string) (time.Duration, error) {
	if text == "forever" {
		return Forever, nil
	}
	keep, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok {
		var n uint64
		n, err = strconv.ParseUint(days, 10, 16)
		keep = time.Duration(n) * day
	}
	if err != nil || keep < 0 {
		return 0, errors.New("give a time such as 90d, 12h or 30m, or forever")
	}
	return keep, nil
}

// KeepOf is ParseKeep for what is stored. What it cannot read, such as a later version's, forgets nothing.
func KeepOf(setting string) time.Duration {
	if setting == "" {
		return DefaultKeep
	}
	keep, err := ParseKeep(setting)
	if err != nil {
		return Forever
	}
	return keep
}
