package login

import (
	"encoding/binary"
	"fmt"
	"html"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf16"
)

const unit = `# Written by "synql service install", which also replaces it.
[Unit]
Description=synql, keeping databases in step

[Service]
ExecStart=%s
%sRestart=on-failure
RestartSec=5

[Install]
WantedBy=default.target
`

func systemd(config string) *Manager {
	control := func(words ...string) []string { return append([]string{"systemctl", "--user"}, words...) }
	quote := func(word string) string {
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "%", "%%").Replace(word) + `"`
	}
	const name = "synql.service"
	return &Manager{
		Name: "systemd", File: filepath.Join(config, "systemd", "user", name), Log: "journalctl --user -u synql",
		start:  [][]string{control("daemon-reload"), control("enable", name), control("restart", name)},
		remove: [][]string{control("disable", "--now", name)},
		probe:  control("is-active", name), running: "active",
		define: func(job Job) (string, error) {
			if strings.ContainsAny(job.Command[0], `"'\`) {
				return "", fmt.Errorf("systemd cannot start %s, whose path has a quote or a backslash; move it", job.Command[0])
			}
			line, environment := quote(job.Command[0]), ""
			for _, word := range job.Command[1:] { // variables are expanded only in these
				line += " " + strings.ReplaceAll(quote(word), "$", "$$")
			}
			if job.ConfigHome != "" {
				environment = "Environment=" + quote("XDG_CONFIG_HOME="+job.ConfigHome) + "\n"
			}
			return fmt.Sprintf(unit, line, environment), nil
		},
	}
}

const agent = `<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0">
<dict>
  <key>Label</key> <string>%s</string>
  <key>ProgramArguments</key>
  <array>
%s  </array>
  <key>RunAtLoad</key> <true/>
  <key>KeepAlive</key> <true/>
  <key>StandardErrorPath</key> <string>%s</string>
</dict>
</plist>
`

func launchd(home string, user int) *Manager {
	const label = "synql.serve"
	domain := fmt.Sprint("gui/", user)
	file, log := filepath.Join(home, "Library", "LaunchAgents", label+".plist"), filepath.Join(home, "Library", "Logs", "synql.log")
	return &Manager{
		Name: "launchd", File: file, Log: log,
		halt:  [][]string{{"launchctl", "bootout", domain + "/" + label}, {"sleep", "1"}}, // bootout can return before the job has gone
		start: [][]string{{"launchctl", "bootstrap", domain, file}},
		probe: []string{"launchctl", "print", domain + "/" + label}, running: "state = running",
		define: func(job Job) (string, error) {
			var words strings.Builder
			for _, word := range job.Command {
				words.WriteString("    <string>" + html.EscapeString(word) + "</string>\n")
			}
			return fmt.Sprintf(agent, label, &words, html.EscapeString(log)), nil
		},
	}
}

// task goes through conhost, so that no console window stays open.
const task = `<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers><LogonTrigger><UserId>%[1]s</UserId></LogonTrigger></Triggers>
  <Principals><Principal id="user"><UserId>%[1]s</UserId><LogonType>InteractiveToken</LogonType></Principal></Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <MultipleInstancesPolicy>StopExisting</MultipleInstancesPolicy>
    <RestartOnFailure><Interval>PT1M</Interval><Count>255</Count></RestartOnFailure>
  </Settings>
  <Actions Context="user"><Exec><Command>conhost.exe</Command><Arguments>--headless%[2]s</Arguments></Exec></Actions>
</Task>
`

var (
	windowsVariable = regexp.MustCompile(`%[^%]+%`)
	// beforeQuote finds the backslashes that Windows would take for escapes in a quoted word.
	beforeQuote = regexp.MustCompile(`(\\*)("|$)`)
)

func taskScheduler(config, user string) *Manager {
	name := "synql-" + user[strings.LastIndex(user, `\`)+1:] // all users' tasks are in one list
	file := filepath.Join(config, "synql", "service.xml")
	return &Manager{
		Name: "the Task Scheduler", File: file,
		halt:   [][]string{{"schtasks", "/End", "/TN", name}},
		start:  [][]string{{"schtasks", "/Create", "/F", "/TN", name, "/XML", file}, {"schtasks", "/Run", "/TN", name}},
		remove: [][]string{{"schtasks", "/Delete", "/F", "/TN", name}},
		// Its words are in the user's language, but the last result of a task that runs is always this number.
		probe: []string{"schtasks", "/Query", "/V", "/FO", "CSV", "/TN", name}, running: `"267009"`,
		define: func(job Job) (string, error) {
			line := ""
			for _, word := range job.Command {
				if windowsVariable.MatchString(word) {
					return "", fmt.Errorf("the Task Scheduler would take part of %s for a variable; rename it", word)
				}
				line += ` "` + strings.ReplaceAll(beforeQuote.ReplaceAllString(word, "$1$1$2"), `"`, `\"`) + `"`
			}
			return fmt.Sprintf(task, html.EscapeString(user), html.EscapeString(line)), nil
		},
		encode: func(text string) (data []byte) {
			for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
				data = binary.LittleEndian.AppendUint16(data, unit)
			}
			return data
		},
	}
}
