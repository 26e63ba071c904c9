package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/synql-go/synql"
	"github.com/synql-go/synql/cli/login"
)

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name: "service", ArgsUsage: "install|uninstall|status [DB...]", Usage: "have the system run serve whenever you are logged in",
		Description: example("synql service install notes.db music.db", "synql service status"),
		Action:      func(c *cli.Context) error { return usage(c, "service takes %s", c.Command.ArgsUsage) },
		Subcommands: []*cli.Command{{
			Name: "install", ArgsUsage: "DB...", Usage: "add databases to the service, and start it now and at each login",
			Description: "The flags hold for all of its databases. With none, it keeps those that it has.\n\n" + example("synql service install notes.db --ui"),
			Flags:       append(serviceFlags(), switchFlag("dry-run", "print the service's definition, and change nothing"), waitFlag()),
			Action:      withService(1, (*service).install),
		}, {
			Name: "uninstall", ArgsUsage: "[DB...]", Usage: "take databases out of the service, or remove it; their files stay as they are",
			Description: example("synql service uninstall notes.db", "synql service uninstall"),
			Action:      withService(0, (*service).uninstall),
		}, {
			Name: "status", ArgsUsage: "[DB...]", Usage: "show whether the service runs, and which databases are served",
			Description: example("synql service status"),
			Flags:       []cli.Flag{jsonFlag(), waitFlag()},
			Action:      withService(0, (*service).status),
		}},
	}
}

// serviceFlags are passed on to serve. --eager is not among them, since it suits only some programs.
func serviceFlags() []cli.Flag { return append(networkFlags(), uiFlag()) }

// service is the user's one service. Its exported fields are kept in the config folder.
type service struct {
	Databases []string `json:"databases"` // absolute
	Flags     []string `json:"flags"`

	manager *login.Manager
	folder  string
}

func withService(least int, action func(*service, *cli.Context, *output) error) cli.ActionFunc {
	return withArgs(least, math.MaxInt, func(c *cli.Context, out *output) error {
		config, err := os.UserConfigDir()
		if err != nil {
			return err
		}
		s := &service{folder: filepath.Join(config, "synql")}
		if s.manager, err = login.Find(); err != nil {
			return err
		}
		data, err := os.ReadFile(s.file())
		if err == nil {
			err = json.Unmarshal(data, s)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s cannot be read (%w); delete it, and install the service again", s.file(), err)
		}
		return action(s, c, out)
	})
}

func (s *service) file() string { return filepath.Join(s.folder, "service.json") }

// link returns the file that leads to the service's page, or "" if it has none.
func (s *service) link() string {
	if !slices.Contains(s.Flags, "--ui") {
		return ""
	}
	return filepath.Join(s.folder, "page.html")
}

// find returns a path as the service has it or would have it, and whether it does.
func (s *service) find(path string) (_ string, listed bool) {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	at := slices.IndexFunc(s.Databases, func(known string) bool { return sameFile(known, path) })
	if at < 0 {
		return path, false
	}
	return s.Databases[at], true
}

func sameFile(a, b string) bool {
	one, errOne := os.Stat(a)
	other, errOther := os.Stat(b)
	return a == b || errOne == nil && errOther == nil && os.SameFile(one, other)
}

func (s *service) job() (login.Job, error) {
	program, err := os.Executable()
	// A package manager's link on the PATH outlasts an upgrade, and the file that it leads to may not.
	if linked, _ := exec.LookPath("synql"); filepath.IsAbs(linked) && sameFile(linked, program) {
		program = linked
	}
	command := slices.Concat([]string{program, "serve", "--keep-trying"}, s.Flags)
	if s.link() != "" {
		command = append(command, "--ui-link", s.link())
	}
	return login.Job{Command: append(command, s.Databases...), ConfigHome: os.Getenv("XDG_CONFIG_HOME")}, err
}

func (s *service) install(c *cli.Context, out *output) error {
	for _, arg := range c.Args().Slice() {
		status, err := readStatus(c, out, arg)
		if err != nil {
			return err
		}
		path, listed := s.find(arg)
		if listed {
			continue
		}
		if s.Databases = append(s.Databases, path); status.Serving {
			out.log.Warn("it is being served already; the service takes over when that stops", "file", arg)
		}
	}
	if flags := given(c, serviceFlags()); len(flags) > 0 {
		s.Flags = flags
	}
	for _, flag := range s.Flags {
		if name, text, listed := strings.Cut(flag, "="); listed && !strings.HasPrefix(text, "/") {
			return usage(c, "%s takes a multiaddr such as /ip4/192.0.2.1/tcp/4001, not %q", name, text)
		}
	}
	if err := checkSharable(c, s.Flags, len(s.Databases)); err != nil {
		return err
	}
	job, err := s.job()
	if err != nil {
		return err
	}
	definition, err := s.manager.Define(job)
	if err != nil {
		return err
	}
	if c.Bool("dry-run") {
		for line := range strings.Lines(definition) {
			out.line("%s", strings.TrimSuffix(line, "\n"))
		}
		return nil
	}
	return s.apply(c, out)
}

func (s *service) apply(c *cli.Context, out *output) error {
	job, err := s.job()
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(s.folder, 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(s.file(), data, 0o600); err != nil {
		return err
	}
	if err := s.manager.Install(c.Context, job); err != nil {
		return err
	}
	out.line("The service has been started, and will be at each login. It serves:")
	for _, path := range s.Databases {
		out.line("  %s", path)
	}
	s.printDetails(out)
	return nil
}

func (s *service) printDetails(out *output) {
	if len(s.Flags) > 0 {
		out.line("Flags: %s", strings.Join(s.Flags, " "))
	}
	if s.link() != "" {
		out.line("Page: open %s, and keep a shortcut to that file", s.link())
	}
	if s.manager.Log != "" {
		out.line("Log: %s", s.manager.Log)
	}
}

func (s *service) uninstall(c *cli.Context, out *output) error {
	var kept []string
	if c.Args().Present() {
		kept = slices.Clone(s.Databases)
	}
	for _, arg := range c.Args().Slice() {
		path, listed := s.find(arg)
		if !listed {
			return fmt.Errorf("%s is not one of the service's databases; see synql service status", arg)
		}
		kept = slices.DeleteFunc(kept, func(known string) bool { return known == path })
	}
	if s.Databases = kept; len(kept) > 0 {
		return s.apply(c, out)
	}
	if err := errors.Join(s.manager.Uninstall(c.Context), os.RemoveAll(s.file())); err != nil {
		return err
	}
	out.line("There is no service now. The databases are as they were.")
	return nil
}

// serviceStatus is the JSON of service status.
type serviceStatus struct {
	Installed bool             `json:"installed"`
	Running   bool             `json:"running"`
	File      string           `json:"file"`
	Page      string           `json:"page,omitempty"`
	Databases []databaseStatus `json:"databases"`
}

type databaseStatus struct {
	DB string `json:"db"`
	// Installed is set if it is one of the service's. Serving may be another process's doing.
	Installed bool   `json:"installed"`
	Serving   bool   `json:"serving"`
	Error     string `json:"error,omitempty"`
}

func readStatus(c *cli.Context, out *output, path string) (*synql.Status, error) {
	replica, err := synql.Open(path, out.options(c)...)
	if err != nil {
		return nil, err
	}
	status, err := replica.Status(c.Context)
	return status, errors.Join(err, replica.Close())
}

func (s *service) status(c *cli.Context, out *output) error {
	_, missing := os.Stat(s.manager.File)
	report := serviceStatus{Installed: missing == nil, File: s.manager.File, Page: s.link(), Databases: []databaseStatus{}}
	report.Running = report.Installed && s.manager.Running(c.Context)
	paths := s.Databases
	if c.Args().Present() {
		paths = c.Args().Slice()
	}
	for _, path := range paths {
		_, listed := s.find(path)
		db := databaseStatus{DB: path, Installed: listed && report.Installed}
		if status, err := readStatus(c, out, path); err != nil {
			db.Error = err.Error()
		} else {
			db.Serving = status.Serving
		}
		report.Databases = append(report.Databases, db)
	}
	if printJSON(c, out, report) {
		return nil
	}
	switch {
	case report.Running:
		out.line("The service is running, from %s.", report.File)
	case report.Installed:
		out.line("The service is installed in %s, but %s does not say that it is running.", report.File, s.manager.Name)
	default:
		out.line("There is no service. Make one with: synql service install DB")
	}
	for _, db := range report.Databases {
		text := db.DB + ": not served"
		if db.Serving {
			text = db.DB + ": served"
		}
		if text = cmp.Or(db.Error, text); !db.Installed {
			text += " (not one of the service's)"
		}
		out.line("  %s", text)
	}
	if report.Installed {
		s.printDetails(out)
	}
	return nil
}
