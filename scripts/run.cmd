@echo off
rem Start DSP Workbench on Windows, setting it up first if need be. Arguments go to dsp-workbench.
setlocal DisableDelayedExpansion
for %%I in ("%~dp0..") do set "root=%%~fI"
set /p python_version=<"%root%\.python-version"

rem PYTHON if it is set, or else the version in .python-version, or else any later one.
set "interpreter="
set "comparison=ge"
if defined PYTHON (
  call :probe "%PYTHON%"
  goto install
)
set "comparison=eq"
call :probe py -%python_version%
call :probe python
set "comparison=ge"
call :probe py -3
call :probe python
call :probe python3
call :probe "%root%\.venv\Scripts\python.exe"

:install
if not defined interpreter goto no_python
call %interpreter% "%root%\scripts\install_project.py"
if not "%errorlevel%"=="0" goto wait
"%root%\.venv\Scripts\dsp-workbench.exe" %*
exit /b %errorlevel%

:probe
rem A python.exe on PATH may be only the Microsoft Store's placeholder, so each candidate is run.
if defined interpreter exit /b 0
call %* -c "import operator, sys; sys.exit(not operator.%comparison%(sys.version_info[:2], (%python_version:.=,%)) or sys.maxsize < 2**32)" >nul 2>nul
if "%errorlevel%"=="0" set interpreter=%*
exit /b 0

:no_python
echo dsp-workbench: 64-bit Python %python_version% or later is needed. Get it from python.org, or give its path in PYTHON. 1>&2

:wait
rem After a double click, the console would close before the message could be read.
if "%~1"=="" if not defined CI pause
exit /b 1
