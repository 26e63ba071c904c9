// Package login has the system start a command whenever the user logs in. It is not offered for import.
//
// The libraries for services install them for the whole machine on Windows, where
// they would not find the user's keys, and do not escape a path's % and $ for systemd.
package login

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Job is what to start.
type Job struct {
	// Command is the program's absolute path, and then its arguments.
	Command []string
	// ConfigHome is the value of XDG_CONFIG_HOME that it needs, if any.
	ConfigHome string
}

// Manager is the part of a system that starts programs at login. Each user has one job there.
type Manager struct {
	Name string
	// File holds the job's definition, and Log says where to find what it has printed.
	File, Log string

	define func(Job) (string, error)
	encode func(string) []byte
	// halt may fail, since the job may not be running.
	halt, start, remove [][]string
	// probe prints running, if the job is.
	probe   []string
	running string
}

// Find returns this system's manager.
func Find() (*Manager, error) {
	config, err := os.UserConfigDir()
	if err != nil {
		return nil, err
	}
	switch runtime.GOOS {
	case "linux":
		return systemd(config), nil
	case "darwin":
		home, err := os.UserHomeDir()
		return launchd(home, os.Getuid()), err
	case "windows":
		return taskScheduler(config, os.Getenv("USERDOMAIN")+`\`+os.Getenv("USERNAME")), nil
	}
	return nil, fmt.Errorf("synql cannot install a service on %s; have the system run synql serve", runtime.GOOS)
}

// Define returns the text of a job's definition.
func (m *Manager) Define(job Job) (string, error) {
	for _, word := range append([]string{job.ConfigHome}, job.Command...) {
		if !utf8.ValidString(word) || strings.ContainsFunc(word, unicode.IsControl) {
			return "", fmt.Errorf("%q cannot be given to %s: it has a control character, or is not UTF-8", word, m.Name)
		}
	}
	return m.define(job)
}

// Install replaces the job, and starts it now.
func (m *Manager) Install(ctx context.Context, job Job) error {
	text, err := m.Define(job)
	if err != nil {
		return err
	}
	data := []byte(text)
	if m.encode != nil {
		data = m.encode(text)
	}
	if err := os.MkdirAll(filepath.Dir(m.File), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(m.File, data, 0o644); err != nil {
		return err
	}
	_ = run(ctx, m.halt)
	if err := run(ctx, m.start); err != nil {
		return fmt.Errorf("%s is written, but %s has not started it: %w", m.File, m.Name, err)
	}
	return nil
}

// Uninstall stops the job and removes it. Its file goes even if the manager does not answer.
func (m *Manager) Uninstall(ctx context.Context) error {
	if _, err := os.Stat(m.File); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	_ = run(ctx, m.halt)
	err := run(ctx, m.remove)
	if err != nil {
		err = fmt.Errorf("%s may not have stopped the service: %w", m.Name, err)
	}
	return errors.Join(err, os.Remove(m.File))
}

// Running reports whether the manager says that the job is.
func (m *Manager) Running(ctx context.Context) bool {
	said, err := exec.CommandContext(ctx, m.probe[0], m.probe[1:]...).Output()
	return err == nil && strings.Contains(string(said), m.running)
}

func run(ctx context.Context, commands [][]string) error {
	for _, command := range commands {
		if said, err := exec.CommandContext(ctx, command[0], command[1:]...).CombinedOutput(); err != nil {
			// It is not wrapped, since the exit code is the manager's and not synql's.
			return errors.New(strings.TrimSpace(fmt.Sprintf("%s: %v\n%s", strings.Join(command, " "), err, said)))
		}
	}
	return nil
}
